"""Run work on other threads, processes or machines, in such a way that Ctrl-C always ends it."""

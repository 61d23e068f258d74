"""Coupling matrices from channel models and from channel samples."""

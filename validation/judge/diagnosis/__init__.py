"""Where does someone's code go wrong? Begin with examining.py, or docs/guides/diagnose.md."""

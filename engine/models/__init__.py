"""The models, a folder each, and the runs that fitting them gives."""

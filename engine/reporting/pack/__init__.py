"""The committee summary and the model document: one content, and a renderer for each kind of file."""

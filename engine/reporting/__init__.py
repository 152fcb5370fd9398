"""Figures, tables and their exports. A chart is built once, for the page and the download alike."""

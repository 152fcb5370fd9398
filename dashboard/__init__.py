"""The Streamlit pages. They lay out what the engine computes."""

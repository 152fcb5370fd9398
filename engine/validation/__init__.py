"""Does a run predict, and does it predict better than another?"""

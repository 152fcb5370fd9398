"""What a fitted model says will happen: to one loan, and to a book."""

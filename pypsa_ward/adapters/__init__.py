"""Networks and files in and out."""

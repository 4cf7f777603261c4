"""What is known of a bench without connecting: its file, its profiles and its accuracy."""

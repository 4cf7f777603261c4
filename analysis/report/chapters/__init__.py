"""The report's chapters, and the parts that they share."""

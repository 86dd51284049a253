"""Text from documents, whatever their format and encoding."""

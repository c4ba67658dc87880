"""What the methods for bulk wells share."""

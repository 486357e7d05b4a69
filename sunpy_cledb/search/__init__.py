"""The compiled searches. Private: arrays in, arrays out."""

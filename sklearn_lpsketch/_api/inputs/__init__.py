"""Check whatever the caller passed, and turn it into stored rows."""

"""Reading times of any spelling as integer nanoseconds since 1970, UTC."""

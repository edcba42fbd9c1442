"""Reading tick files: finding them, telling their format and vendor, and merging them."""

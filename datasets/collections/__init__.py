"""One reader for each dataset's folder layout."""

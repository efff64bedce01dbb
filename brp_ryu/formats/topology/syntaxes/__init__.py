"""One reader for each format that is not a table. Each fills a `Listing`."""

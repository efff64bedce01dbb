"""Files and datagrams to checked values."""

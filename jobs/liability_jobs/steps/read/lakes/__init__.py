"""Delta and Iceberg tables as inputs. Their libraries list the files, and we read them."""

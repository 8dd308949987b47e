"""Tables of runs in text files and workbooks, as people and programs write them."""

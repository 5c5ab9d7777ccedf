"""Finding what is damaged in a picture on a surface, and mending only that."""

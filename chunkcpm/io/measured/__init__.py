"""Numbers at the vertices, faces or cells of a surface, and what is to be done before they are averaged."""

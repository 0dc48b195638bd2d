"""A reader for each kind of file. Each gives a `Sheet` of cells, and leaves their meaning to the layer above."""

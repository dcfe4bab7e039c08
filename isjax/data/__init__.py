"""Tables, series and bundled data sets."""

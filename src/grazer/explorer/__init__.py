"""The live explorer: a Bokeh page over an experiment."""

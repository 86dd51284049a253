"""`overlayd lab routes`: comparing routing strategies."""

"""Keeping a pod's index true to the pod, for its owner or for the operator."""

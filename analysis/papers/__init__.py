"""The methods of the five papers, each as its paper defines it."""

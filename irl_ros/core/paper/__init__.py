"""The method of Self, Mahmud, Hareland and Kamalapurkar, with its stacks and laws."""

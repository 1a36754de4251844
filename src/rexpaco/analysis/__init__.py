"""What is measured on the image and the frames once the inverse problem is solved."""

"""What lossless JPEG and JPEG-LS have in common: markers, scans and stuffed bits."""

"""AVIF and HEIC, which are one container round two codecs."""

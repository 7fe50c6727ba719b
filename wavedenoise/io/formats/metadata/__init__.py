"""The kinds of metadata that several formats share: TIFF tags, EXIF, XMP, boxes and attachments."""

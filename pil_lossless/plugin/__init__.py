"""The Pillow adapter. Importing it registers the format."""

from PIL import Image

from pil_lossless.codecs import registry
from pil_lossless.container.chunks import looks_like_lpx
from pil_lossless.plugin.coders import register_coders
from pil_lossless.plugin.guard import guard_appended_images
from pil_lossless.plugin.image_file import LpxImageFile
from pil_lossless.plugin.saving import save, save_all_frames, save_one_frame

__all__ = ["LpxImageFile", "save", "save_all_frames", "save_one_frame"]

Image.register_open(LpxImageFile.format, LpxImageFile, looks_like_lpx)
Image.register_save(LpxImageFile.format, save_one_frame)
Image.register_save_all(LpxImageFile.format, save_all_frames)
Image.register_extension(LpxImageFile.format, ".lpx")
Image.register_mime(LpxImageFile.format, "image/x-lpx")
guard_appended_images()
registry.watch_names(register_coders)
registry.announce_entry_points()  # `tobytes` needs their names; their modules load when used

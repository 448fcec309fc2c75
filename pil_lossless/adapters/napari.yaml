name: pil_lossless
display_name: LPX lossless images
contributions:
  commands:
    - id: pil_lossless.get_reader
      title: Open an .lpx file
      python_name: pil_lossless.adapters.napari_reader:get_reader
    - id: pil_lossless.write_image
      title: Save an image as .lpx
      python_name: pil_lossless.adapters.napari_writer:write_image
    - id: pil_lossless.write_labels
      title: Save labels as .lpx
      python_name: pil_lossless.adapters.napari_writer:write_labels
  readers:
    - command: pil_lossless.get_reader
      filename_patterns: ["*.lpx"]
  writers:
    - command: pil_lossless.write_image
      layer_types: [image]
      filename_extensions: [.lpx]
    - command: pil_lossless.write_labels
      layer_types: [labels]
      filename_extensions: [.lpx]

# yaml-language-server: $schema=schema.json
# One decode, three outputs. Paths start at this file's folder, so copy it to where they should go:
#   scaler-pipe file.yaml -i clip.mp4
source:
  pattern: bars       # -i replaces it, and its length
  frames: 90
scale:
  size: 720p
  fit: contain        # black bars, where stretching would distort
  filter: lanczos
outputs:
  - file: clip_720p.mp4
    options: {crf: 20}
  - file: clip_224x224.rgb24
    scale: {size: 224x224, fit: cover, format: rgb24}
  - file: thumb_%03d.jpg
    max_fps: 1
    scale: {width: 320}
timing: timing.csv

source: {path: dump.bin, size: 6x4, strides: [8, 4, 4], offsets: [0, 32, 40], frame_bytes: 64}
scale: {factor: [3, 2], filter: nearest, range: full}
outputs: {file: "{stem}.yuv"}

x-clip: &clip {pattern: bars, size: 48x36, format: nv12, fps: 29.97, frames: 9}
scale: {filter: lanczos}
overwrite: yes
streams:
  a:
    source: *clip
    scale: {size: 40x40, fit: contain, background: "#204060"}
    outputs:
      - {file: padded.bgr24, max_fps: 10}
      - {file: cut.y4m, scale: {crop: [4, 2, 30, 20], factor: 1.5, format: yuv444p10le}}
  b:
    source: {<<: *clip, format: rgb24}
    outputs: {file: grey.raw, scale: {width: 20, filter: area, format: gray}}

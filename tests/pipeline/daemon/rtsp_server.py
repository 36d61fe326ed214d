"""rtsp_server.py PORT WIDTH HEIGHT [PASSWORD]: a camera on loopback, run by the system's Python."""

import os
import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

port, width, height, *password = sys.argv[1:]
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
camera = GstRtspServer.RTSPMediaFactory()
camera.set_launch(
    f"videotestsrc is-live=true horizontal-speed=2 pattern={os.environ.get('PATTERN', 'smpte')}"
    f" ! video/x-raw,format=I420,width={width},height={height},framerate=30/1"
    " ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=10 threads=1"
    " ! rtph264pay name=pay0 config-interval=-1"
)
camera.set_protocols(getattr(GstRtsp.RTSPLowerTrans, os.environ.get("TRANSPORT", "TCP")))
if password:
    role = GstRtspServer.RTSPToken()
    role.set_string("media.factory.role", "viewer")
    auth = GstRtspServer.RTSPAuth()
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic("admin", password[0]), role)
    server.set_auth(auth)
    permissions = GstRtspServer.RTSPPermissions()
    for right in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("viewer", right, True)
    camera.set_permissions(permissions)
server.get_mount_points().add_factory("/cam", camera)
if not server.attach(None):
    sys.exit(f"cannot listen on port {port}")
print("listening", file=sys.stderr, flush=True)
GLib.MainLoop().run()

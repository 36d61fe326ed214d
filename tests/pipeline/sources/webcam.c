/* A V4L2 webcam at /dev/video-mock, for LD_PRELOAD, so that the real FFmpeg drives it.
 *
 * WEBCAM names a folder, through which a test controls it while it runs:
 *   YUYV, MJPG, H264  the formats on offer: frames to repeat, each after its 32-bit length
 *   unplugged         while this exists, the device does not
 * It is 64x48 at 30 fps. Its buffers are real mappings, which FFmpeg unmaps when it closes it.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { WIDTH = 64, HEIGHT = 48, RATE = 30, BUFFERS = 32, BUFFER_BYTES = 1 << 16 };

static struct {
    int device, frames;
    uint32_t format, queued, turn;
} webcam = {.device = -1, .frames = -1};

static int fail(int code)
{
    errno = code;
    return -1;
}

static int open_control(const char *name, int length)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%.*s", getenv("WEBCAM"), length, name);
    return (int)syscall(SYS_openat, AT_FDCWD, path, O_RDONLY);
}

static int is_unplugged(void)
{
    int file = open_control("unplugged", 9);
    return file >= 0 && !syscall(SYS_close, file);
}

/* As a driver does, it keeps the format that it has when it lacks the one asked for. */
static void choose_format(uint32_t format)
{
    int file = open_control((const char *)&format, 4);
    if (file < 0) return;
    syscall(SYS_close, webcam.frames);
    webcam.frames = file;
    webcam.format = format;
}

static int open_any(const char *path, int flags, va_list rest)
{
    if (strcmp(path, "/dev/video-mock"))
        return (int)syscall(SYS_openat, AT_FDCWD, path, flags, va_arg(rest, int));
    if (is_unplugged()) return fail(ENOENT);
    choose_format(V4L2_PIX_FMT_H264);
    choose_format(V4L2_PIX_FMT_MJPEG);
    choose_format(V4L2_PIX_FMT_YUYV);
    webcam.queued = 0;
    return webcam.device = memfd_create("webcam", 0);
}

int open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int file = open_any(path, flags, rest);
    va_end(rest);
    return file;
}

int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int close(int file)
{
    if (file == webcam.device) webcam.device = -1;
    return (int)syscall(SYS_close, file);
}

static int capture(struct v4l2_buffer *buffer)
{
    static char frame[BUFFER_BYTES];
    uint32_t length;
    usleep(1000000 / RATE);
    if (!webcam.queued) return fail(EINVAL);
    while (read(webcam.frames, &length, 4) != 4) lseek(webcam.frames, 0, SEEK_SET);
    do webcam.turn = (webcam.turn + 1) % BUFFERS;
    while (!(webcam.queued >> webcam.turn & 1));
    if (read(webcam.frames, frame, length) != length
        || pwrite(webcam.device, frame, length, webcam.turn * BUFFER_BYTES) != length)
        return fail(EIO);

    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    webcam.queued &= ~(1u << webcam.turn);
    buffer->index = webcam.turn;
    buffer->bytesused = length;
    buffer->flags = 0;
    buffer->timestamp = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return 0;
}

static int answer(uint32_t request, void *argument)
{
    struct v4l2_buffer *buffer = argument;
    struct v4l2_pix_format *format = &((struct v4l2_format *)argument)->fmt.pix;
    switch (request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)argument =
            (struct v4l2_capability){.capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
        return 0;
    case VIDIOC_G_INPUT: return *(int *)argument = 0;
    case VIDIOC_S_FMT:
    case VIDIOC_G_FMT:
        if (request == VIDIOC_S_FMT) choose_format(format->pixelformat);
        *format = (struct v4l2_pix_format){.width = WIDTH,
                                           .height = HEIGHT,
                                           .pixelformat = webcam.format,
                                           .field = V4L2_FIELD_NONE};
        return 0;
    case VIDIOC_G_PARM:
    case VIDIOC_S_PARM:
        ((struct v4l2_streamparm *)argument)->parm.capture = (struct v4l2_captureparm){
            .capability = V4L2_CAP_TIMEPERFRAME, .timeperframe = {1, RATE}};
        return 0;
    case VIDIOC_REQBUFS:
        ((struct v4l2_requestbuffers *)argument)->count = BUFFERS;
        return ftruncate(webcam.device, BUFFERS * BUFFER_BYTES);
    case VIDIOC_QUERYBUF:
        buffer->length = BUFFER_BYTES;
        buffer->m.offset = buffer->index * BUFFER_BYTES;
        return 0;
    case VIDIOC_QBUF: webcam.queued |= 1u << buffer->index; return 0;
    case VIDIOC_DQBUF: return capture(buffer);
    case VIDIOC_ENUMINPUT:
    case VIDIOC_STREAMON:
    case VIDIOC_STREAMOFF: return 0;
    default: return fail(ENOTTY);
    }
}

int ioctl(int file, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (file >= 0 && file == webcam.device)
        return is_unplugged() ? fail(ENODEV) : answer((uint32_t)request, argument);
    if ((uint32_t)request == VIDIOC_QBUF) {
        fputs("a buffer outlived the webcam\n", stderr);
        abort();
    }
    return (int)syscall(SYS_ioctl, file, request, argument);
}

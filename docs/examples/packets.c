/* cc packets.c -lzmq -lcjson -lz -lavcodec -lavutil && ./a.out ENDPOINT
 * Decodes a stream with encoding: source or h264, and prints each frame's checksum. */
#include <cjson/cJSON.h>
#include <libavcodec/avcodec.h>
#include <libavutil/base64.h>
#include <libavutil/imgutils.h>
#include <libavutil/intreadwrite.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <zlib.h>
#include <zmq.h>

enum { TOPIC, HEADER, PAYLOAD, PARTS };
enum { RECORD = 32, KEYFRAME = 1, MOST_HELD = 64 };

typedef struct {
    AVCodecContext *codec;
    char run[17];
    int64_t series, began, next; /* the last two are numbers of packets */
    AVFrame *held[MOST_HELD];    /* pictures that have come out before their turn */
} Decoder;

static int64_t number(const cJSON *object, const char *key)
{
    const cJSON *item = cJSON_GetObjectItem(object, key);
    return cJSON_IsNumber(item) ? (int64_t)item->valuedouble : 0;
}

static const char *text(const cJSON *object, const char *key)
{
    const char *value = cJSON_GetStringValue(cJSON_GetObjectItem(object, key));
    return value ? value : "";
}

static void close_decoder(Decoder *decoder)
{
    avcodec_free_context(&decoder->codec);
    for (int i = 0; i < MOST_HELD; i++) av_frame_free(&decoder->held[i]);
}

static AVCodecContext *open_codec(const cJSON *video)
{
    const char *name = text(video, "codec"), *header = text(video, "header");
    if (strcmp(name, "h264") != 0 && strcmp(name, "hevc") != 0) return NULL;
    AVCodecContext *codec = avcodec_alloc_context3(avcodec_find_decoder_by_name(name));
    const int room = (int)strlen(header);
    codec->extradata = av_mallocz(room + AV_INPUT_BUFFER_PADDING_SIZE);
    codec->extradata_size = av_base64_decode(codec->extradata, header, room);
    codec->has_b_frames = (int)number(video, "reorder_depth");
    if (codec->extradata_size < 0 || avcodec_open2(codec, NULL, NULL) < 0)
        avcodec_free_context(&codec);
    return codec;
}

/* NULL drains the decoder. Only the pictures from `wanted` on are kept. */
static void feed(Decoder *decoder, const AVPacket *packet, int64_t wanted)
{
    avcodec_send_packet(decoder->codec, packet);
    for (int i = 0; i < MOST_HELD; i++) {
        AVFrame **slot = &decoder->held[i];
        if (*slot && (*slot)->pts >= wanted) continue;
        if (!*slot) *slot = av_frame_alloc();
        while (avcodec_receive_frame(decoder->codec, *slot) == 0 && (*slot)->pts < wanted) {
        }
        if (!(*slot)->buf[0]) av_frame_free(slot);
        if (!*slot) return;
    }
}

static AVFrame *find(const Decoder *decoder, int64_t pts)
{
    for (int i = 0; i < MOST_HELD; i++)
        if (decoder->held[i] && decoder->held[i]->pts == pts) return decoder->held[i];
    return NULL;
}

/* Returns the message's picture, or NULL if packets that it needs have been missed. */
static AVFrame *decode(Decoder *decoder, const cJSON *header, const uint8_t *data, size_t size)
{
    const cJSON *packets = cJSON_GetObjectItem(header, "packets");
    const int64_t pts = number(packets, "pts"), series = number(packets, "series");
    int64_t index = number(packets, "first");
    if (strcmp(decoder->run, text(header, "run")) || decoder->series != series
        || index > decoder->next)
        close_decoder(decoder);
    snprintf(decoder->run, sizeof decoder->run, "%s", text(header, "run"));
    decoder->series = series;

    for (; size >= RECORD && AV_RL32(data) <= size - RECORD; index++) {
        const uint32_t length = AV_RL32(data);
        if (!decoder->codec && AV_RL32(data + 4) & KEYFRAME) {
            decoder->codec = open_codec(cJSON_GetObjectItem(header, "video"));
            decoder->began = decoder->next = index;
        }
        AVPacket *packet = av_packet_alloc();
        if (decoder->codec && index == decoder->next && av_new_packet(packet, (int)length) == 0) {
            memcpy(packet->data, data + RECORD, length);
            packet->pts = (int64_t)AV_RL64(data + 8);
            feed(decoder, packet, pts);
            decoder->next++;
        }
        av_packet_free(&packet);
        data += RECORD + length, size -= RECORD + length;
    }
    if (!decoder->codec || number(packets, "start") < decoder->began) return NULL;
    if (!find(decoder, pts)) feed(decoder, NULL, pts);
    return find(decoder, pts);
}

static void print_picture(int64_t seq, const AVFrame *picture)
{
    const int width = picture->width, height = picture->height;
    const int size = av_image_get_buffer_size(picture->format, width, height, 1);
    uint8_t *packed = av_malloc(size);
    av_image_copy_to_buffer(packed, size, (const uint8_t *const *)picture->data, picture->linesize,
                            picture->format, width, height, 1);
    printf("%lld %d %d %s %lu\n", (long long)seq, width, height,
           av_get_pix_fmt_name(picture->format), adler32_z(1, packed, size));
    av_free(packed);
}

int main(int argc, char **argv)
{
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_SUB);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "main/", strlen("main/"));
    if (argc != 2 || zmq_connect(socket, argv[1]) != 0) {
        fprintf(stderr, "usage: %s ENDPOINT\n", argv[0]);
        return 2;
    }

    Decoder decoder = {0};
    zmq_msg_t parts[PARTS], *payload = &parts[PAYLOAD];
    for (int i = 0; i < PARTS; i++) zmq_msg_init(&parts[i]);
    for (bool has_ended = false; !has_ended;) {
        for (int i = 0; i < PARTS; i++)
            if (zmq_msg_recv(&parts[i], socket, 0) < 0) return 1;
        cJSON *header =
            cJSON_ParseWithLength(zmq_msg_data(&parts[HEADER]), zmq_msg_size(&parts[HEADER]));
        has_ended = strcmp(text(header, "type"), "end") == 0;
        if (cJSON_HasObjectItem(header, "packets")) {
            AVFrame *picture =
                decode(&decoder, header, zmq_msg_data(payload), zmq_msg_size(payload));
            if (picture) print_picture(number(header, "seq"), picture);
        }
        cJSON_Delete(header);
    }

    close_decoder(&decoder);
    for (int i = 0; i < PARTS; i++) zmq_msg_close(&parts[i]);
    zmq_close(socket); /* this tells the publisher that all has arrived */
    return zmq_ctx_term(context);
}

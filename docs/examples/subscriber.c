/* cc subscriber.c -lzmq -lcjson -lz && ./a.out ENDPOINT */
#include <cjson/cJSON.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <zlib.h>
#include <zmq.h>

enum { TOPIC, HEADER, PIXELS, PARTS };

static double number(const cJSON *header, const char *key)
{
    return cJSON_GetNumberValue(cJSON_GetObjectItem(header, key));
}

static const char *text(const cJSON *header, const char *key)
{
    const char *value = cJSON_GetStringValue(cJSON_GetObjectItem(header, key));
    return value ? value : "";
}

int main(int argc, char **argv)
{
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_SUB);
    const int queue = 4; /* the default would queue 1,000 frames */
    zmq_setsockopt(socket, ZMQ_RCVHWM, &queue, sizeof queue);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "main/", strlen("main/"));
    if (argc != 2 || zmq_connect(socket, argv[1]) != 0) {
        fprintf(stderr, "usage: %s ENDPOINT\n", argv[0]);
        return 2;
    }

    zmq_msg_t parts[PARTS];
    for (int i = 0; i < PARTS; i++) zmq_msg_init(&parts[i]);
    for (bool has_ended = false; !has_ended;) {
        for (int i = 0; i < PARTS; i++)
            if (zmq_msg_recv(&parts[i], socket, 0) < 0) return 1;
        cJSON *header =
            cJSON_ParseWithLength(zmq_msg_data(&parts[HEADER]), zmq_msg_size(&parts[HEADER]));
        has_ended = strcmp(text(header, "type"), "end") == 0;
        if (strcmp(text(header, "type"), "frame") == 0)
            printf("%.0f %.0f %.0f %s %lu\n", number(header, "seq"), number(header, "width"),
                   number(header, "height"), text(header, "format"),
                   adler32_z(1, zmq_msg_data(&parts[PIXELS]), zmq_msg_size(&parts[PIXELS])));
        cJSON_Delete(header);
    }

    for (int i = 0; i < PARTS; i++) zmq_msg_close(&parts[i]);
    zmq_close(socket); /* this tells the publisher that all has arrived */
    return zmq_ctx_term(context);
}

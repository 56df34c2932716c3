/* Print each window of a running daemon, with libzmq and Jansson.
 *
 *     sudo apt install libzmq3-dev libjansson-dev
 *     cc subscriber.c -o subscriber -lzmq -ljansson
 *     ./subscriber [ENDPOINT [COUNT]]
 */
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

static void check(int result)
{
    if (result < 0) {
        fprintf(stderr, "%s\n", zmq_strerror(zmq_errno()));
        exit(1);
    }
}

/* An unknown value is null, which json_number_value would turn into 0. */
static void print_number(const char *before, json_t *object, const char *key, const char *unit)
{
    json_t *value = json_object_get(object, key);
    if (json_is_number(value))
        printf("%s %.3f %s", before, json_number_value(value), unit);
    else
        printf("%s unknown %s", before, unit);
}

static void print_window(json_t *window)
{
    const char *name;
    json_t *channel, *flag;
    size_t index;

    printf("window %" JSON_INTEGER_FORMAT, json_integer_value(json_object_get(window, "seq")));
    print_number(",", window, "frequency_hz", "Hz");
    json_object_foreach(json_object_get(window, "channels"), name, channel) {
        printf(", %s", name);
        print_number("", channel, "rms", json_string_value(json_object_get(channel, "unit")));
        print_number(" THD", channel, "thd_percent", "%");
    }
    /* A flagged window is not a valid measurement: never pass its numbers on without the flags. */
    json_array_foreach(json_object_get(window, "flags"), index, flag)
        printf(", FLAGGED %s", json_string_value(flag));
    printf("\n");
    fflush(stdout);
}

int main(int argc, char **argv)
{
    void *context = zmq_ctx_new();
    void *socket = zmq_socket(context, ZMQ_SUB);
    zmq_msg_t frame;

    check(zmq_connect(socket, argc > 1 ? argv[1] : "tcp://127.0.0.1:6147"));
    check(zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "window", strlen("window")));
    zmq_msg_init(&frame);
    for (long done = 0; argc < 3 || done < atol(argv[2]); done++) {
        check(zmq_msg_recv(&frame, socket, 0)); /* the topic */
        check(zmq_msg_recv(&frame, socket, 0)); /* the JSON, with no zero byte at its end */
        json_error_t error;
        json_t *window = json_loadb(zmq_msg_data(&frame), zmq_msg_size(&frame), 0, &error);
        if (!window) {
            fprintf(stderr, "not a window record: %s\n", error.text);
            return 1;
        }
        print_window(window);
        json_decref(window);
    }
    zmq_msg_close(&frame);
    zmq_close(socket);
    zmq_ctx_term(context);
    return 0;
}

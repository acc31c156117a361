/* Control commands, and the socket that carries them. */
#pragma once

#include "sim.h"

#include <json.h>

/* Carries out one request, and adds its results to `reply` unless that is NULL. */
int control_carry_out(struct sim *sim, const char *text, json_object *reply, struct error *error);

void report_status(struct sim *sim, json_object *reply);
void report_counters(struct sim *sim, const struct scope *scope, json_object *reply);
void report_number(json_object *object, const char *key, uint64_t value);
const char *report_text(json_object *reply);

struct control_socket;

int control_socket_open(struct sim *sim, const char *path, struct control_socket **out,
                        struct error *error);
/* NULL is allowed. */
void control_socket_close(struct control_socket *control);
/* Sends a command and its KEY=VALUE words to a running simulator, and prints the reply. */
int control_send(const char *path, int count, char *const *words, struct error *error);

/* What both ends of the socket agree on. io.reachd.Manager.varlink has the methods and fields. */
#pragma once

#include "reachd/base/error.h"
#include "reachd/copy/copy.h"

#include <json.h>
#include <sys/un.h>

#define DEFAULT_SOCKET "/run/reachd/reachd.sock"
#define MANAGER_INTERFACE "io.reachd.Manager"
#define SERVICE_INTERFACE "org.varlink.service"

#define MESSAGE_MAX_BYTES (128 * KIB)
#define MESSAGE_MAX_FDS (COPY_MAX_DESTINATIONS + 2) /* with the source and a range list */
#define INLINE_RANGES_MAX 1024

/* The named error for an errno of `struct error`, without its interface; and the reverse. */
const char *protocol_error_name(int code);
int protocol_error_code(const char *name);

/* Fills in the address of a Unix socket. -EINVAL if the path is empty or too long. */
int protocol_address(const char *path, struct sockaddr_un *out, struct error *error);

/* One line. The text lasts until `value` changes. */
const char *protocol_encode(json_object *value, size_t *length);

/* A string that is valid UTF-8 and safe to show, as text_escape() makes it. */
json_object *text_value(const char *text);

/* These add or replace a field. `key` is a literal. A NULL text or child is left out. */
void put_child(json_object *object, const char *key, json_object *child);
void put_text(json_object *object, const char *key, const char *text);
void put_number(json_object *object, const char *key, uint64_t number);
void put_nonzero(json_object *object, const char *key, uint64_t number);
void put_real(json_object *object, const char *key, double real);
void put_flag(json_object *object, const char *key, bool flag);
/* A set of Copy formats, in which bit N is format Nh, as an array of numbers. */
void put_formats(json_object *object, const char *key, uint16_t formats);
/* Returns the new, empty array. */
json_object *put_array(json_object *object, const char *key);
/* A new object that holds `child` alone. */
json_object *object_with(const char *key, json_object *child);

/* These give NULL, "", 0 or false for a field that is absent, or if `object` is NULL. */
json_object *get_child(json_object *object, const char *key);
const char *get_text(json_object *object, const char *key);
uint64_t get_number(json_object *object, const char *key);
double get_real(json_object *object, const char *key);
bool get_flag(json_object *object, const char *key);
bool text_is(json_object *object, const char *key, const char *text);
/* Of an array. */
size_t get_count(json_object *object, const char *key);
json_object *get_item(json_object *object, const char *key, size_t index);

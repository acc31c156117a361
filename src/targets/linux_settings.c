#include "linux_settings.h"

#include "reachd/transport/sysfs.h"

#include <errno.h>
#include <fcntl.h>
#include <keyutils.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_KEYRING ".nvme"
#define TEXT_SIZE 512

/*
 * Its first line; empty if there is no such attribute.
 * Any other failure must not look like that.
 */
static int read_attribute(const char *controller, const char *attribute, char text[TEXT_SIZE],
                          struct error *error)
{
    char *path = xasprintf(SYSFS_CONTROLLERS "/%s/%s", controller, attribute);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, text, TEXT_SIZE - 1);
    int result =
        length < 0 && errno != ENOENT ? error_set(error, EIO, "cannot read %s: %m", path) : 0;

    text[MAX(length, 0)] = '\0';
    *strchrnul(text, '\n') = '\0';
    if (fd >= 0)
        close(fd);
    free(path);
    return result;
}

static bool attribute_is(const char *controller, const char *attribute, const char *value)
{
    char text[TEXT_SIZE];
    struct error ignored;

    return read_attribute(controller, attribute, text, &ignored) == 0 && strcmp(text, value) == 0;
}

bool linux_controller_is_live(const char *controller)
{
    return attribute_is(controller, "transport", "tcp") && sysfs_controller_does_io(controller) &&
           attribute_is(controller, "state", "live");
}

/* The attribute `address` is a list such as "traddr=192.0.2.1,trsvcid=4420,host_iface=eth1". */
static int set_source(struct tcp_settings *settings, const char *text, struct error *error)
{
    char *copy = xstrdup(text), *rest = copy;
    int result = 0;

    while (rest && result == 0) {
        char *value = strsep(&rest, ",");
        const char *key = strsep(&value, "=");

        if (value && strcmp(key, "host_traddr") == 0)
            result = tcp_settings_set_source_address(settings, value, error);
        else if (value && strcmp(key, "host_iface") == 0)
            result = tcp_settings_set_interface(settings, value, error);
    }
    free(copy);
    return result;
}

/* Only a thread that has a keyring among its own may read the keys in it. */
static void possess_keyring(const char *name)
{
    key_serial_t keyring = find_key_by_type_and_desc("keyring", name, 0);

    if (keyring > 0)
        keyctl_link(keyring, KEY_SPEC_THREAD_KEYRING);
}

static int set_keyring(struct tcp_settings *settings, const char *text, struct error *error)
{
    (void)settings, (void)error;
    possess_keyring(text);
    return 0;
}

/* `text` is the serial number of the key. Its description ends in the key's TLS identity. */
static int set_tls_key(struct tcp_settings *settings, const char *text, struct error *error)
{
    key_serial_t key = (key_serial_t)strtol(text, NULL, 16);
    char bytes[SECRET_MAX_LENGTH], *description = NULL, *rest;
    long length;
    int result;

    secret_forbid_core_dumps();
    possess_keyring(DEFAULT_KEYRING);
    if (keyctl_describe_alloc(key, &description) < 0 ||
        (length = keyctl_read(key, bytes, sizeof(bytes))) < 0) {
        result = error_set(error, EACCES, "%m");
    } else {
        rest = description;
        for (int field = 0; field < 4; field++)
            strsep(&rest, ";");
        result = tls_key_import(rest ?: "", bytes, (size_t)length, &settings->tls_key, error);
    }
    explicit_bzero(bytes, sizeof(bytes));
    free(description);
    return result;
}

static const struct {
    const char *attribute;
    int (*set)(struct tcp_settings *settings, const char *text, struct error *error);
} attributes[] = {
    {"address", set_source},
    {"hostnqn", tcp_settings_set_host_nqn},
    {"hostid", tcp_settings_set_host_id},
    {"dhchap_secret", tcp_settings_set_host_secret},
    {"dhchap_ctrl_secret", tcp_settings_set_controller_secret},
    {"tls_keyring", set_keyring},
    {"tls_key", set_tls_key},
};

static int read_attributes(const char *controller, struct tcp_settings *settings,
                           struct error *error)
{
    char text[TEXT_SIZE];
    int result = 0;

    for (size_t i = 0; i < ARRAY_SIZE(attributes) && result == 0; i++) {
        result = read_attribute(controller, attributes[i].attribute, text, error);
        if (result == 0 && text[0] && strcmp(text, "none") != 0 &&
            attributes[i].set(settings, text, error) < 0)
            result = error_set(error, EINVAL, "its %s cannot be used: %s", attributes[i].attribute,
                               error->message);
    }
    explicit_bzero(text, sizeof(text));
    return result;
}

int linux_settings_read(const char *controller, struct target *target, struct error *error)
{
    char *url = linux_controller_is_live(controller) ? sysfs_controller_url(controller) : NULL;

    *target = (struct target){
        .settings = {.header_digest = true, .data_digest = true, .digests_optional = true}};
    if (!url)
        return error_set(error, EAGAIN, "it is not connected");

    int result = target_set_address(target, url, error)
                     ?: read_attributes(controller, &target->settings, error);

    free(url);
    if (!linux_controller_is_live(controller))
        return error_set(error, EAGAIN, "it is not connected");
    return result;
}

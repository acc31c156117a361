#include "targets_file.h"

#include "reachd/base/config.h"
#include "reachd/base/textfile.h"
#include "reachd/base/units.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT_VERSION 1

static int set_tls_key(struct tcp_settings *settings, const char *text, struct error *error)
{
    return tls_key_parse(text, &settings->tls_key, error);
}

static int set_header_digest(struct tcp_settings *settings, const char *text, struct error *error)
{
    return boolean_parse(text, &settings->header_digest, error);
}

static int set_data_digest(struct tcp_settings *settings, const char *text, struct error *error)
{
    return boolean_parse(text, &settings->data_digest, error);
}

/* The keys of an entry, besides `connect` and `subsystems`. */
static const struct setting {
    const char *key;
    int (*set)(struct tcp_settings *settings, const char *text, struct error *error);
    bool is_secret;
} known_settings[] = {
    {"host-nqn", tcp_settings_set_host_nqn, false},
    {"host-id", tcp_settings_set_host_id, false},
    {"host-traddr", tcp_settings_set_source_address, false},
    {"host-iface", tcp_settings_set_interface, false},
    {"dhchap-secret", tcp_settings_set_host_secret, true},
    {"dhchap-ctrl-secret", tcp_settings_set_controller_secret, true},
    {"tls-key", set_tls_key, true},
    {"header-digest", set_header_digest, false},
    {"data-digest", set_data_digest, false},
};

static int check_keys(const struct config_node *entry, struct error *error)
{
    const char *keys[2 + ARRAY_SIZE(known_settings) + 1] = {"connect", "subsystems"};

    for (size_t i = 0; i < ARRAY_SIZE(known_settings); i++)
        keys[2 + i] = known_settings[i].key;
    return config_check_map(entry, keys, error);
}

static int read_setting(const struct config_node *entry, const struct setting *setting,
                        struct tcp_settings *settings, struct error *error)
{
    const struct config_node *node = config_get(entry, setting->key);
    const char *text = NULL;

    if (config_text(node, &text, error) < 0)
        return -EINVAL;
    if (!text)
        return 0;
    /* Other settings are sent to the target, and shown in the log. */
    if (!setting->is_secret && secret_is_in(text))
        return config_fail(node, error, "%s holds a secret, which belongs under another key",
                           setting->key);
    if (setting->set(settings, text, error) < 0)
        return config_fail(node, error, "cannot use %s: %s", setting->key, error->message);
    return 0;
}

static int check_secrets(const struct config_node *entry, const struct tcp_settings *settings,
                         struct error *error)
{
    const struct config_node *node = config_get(entry, "dhchap-ctrl-secret");

    if (node && !settings->host_secret.length)
        return config_fail(node, error, "dhchap-ctrl-secret needs a dhchap-secret too");
    if (node && secret_equal(&settings->host_secret, &settings->controller_secret))
        return config_fail(node, error, "dhchap-ctrl-secret must differ from dhchap-secret");
    return 0;
}

static int read_address(const struct config_node *entry, struct target *target, struct error *error)
{
    const struct config_node *node;
    const char *text;

    if (config_require(entry, "connect", &node, error) < 0 || config_text(node, &text, error) < 0)
        return -EINVAL;
    if (target_set_address(target, text, error) < 0)
        return config_fail(node, error, "%s", error->message);
    return 0;
}

/* An empty list is refused, since it could mean either every subsystem or none. */
static int read_subsystems(const struct config_node *list, struct target *target,
                           struct error *error)
{
    if (list && !target->settings.url.discovery)
        return config_fail(list, error,
                           "subsystems is for discovery: leave the NQN out of connect");
    if (list && !config_length(list))
        return config_fail(list, error, "subsystems is empty; leave it out to connect to all");
    for (size_t i = 0; i < config_length(list); i++) {
        const struct config_node *item = config_item(list, i);
        const char *pattern = "";

        if (config_text(item, &pattern, error) < 0)
            return -EINVAL;
        if (!pattern[0] || secret_is_in(pattern))
            return config_fail(item, error, "this is not an NQN or a pattern for NQNs");
        if (!target_add_pattern(target, pattern))
            return config_fail(item, error, "the patterns of an entry may have %d bytes in all",
                               TARGET_PATTERNS_SIZE - 1);
    }
    return 0;
}

static int read_entry(const struct config_node *entry, struct target *target, struct error *error)
{
    if (check_keys(entry, error) < 0 || read_address(entry, target, error) < 0 ||
        read_subsystems(config_get(entry, "subsystems"), target, error) < 0)
        return -EINVAL;
    for (size_t i = 0; i < ARRAY_SIZE(known_settings); i++) {
        if (read_setting(entry, &known_settings[i], &target->settings, error) < 0)
            return -EINVAL;
    }
    return check_secrets(entry, &target->settings, error);
}

static int add_entry(const struct config_node *entries, size_t index, struct target_list *list,
                     struct error *error)
{
    const struct config_node *entry = config_item(entries, index);
    struct target target = {0};
    int result = read_entry(entry, &target, error);
    const struct target *first = result == 0 ? target_list_find(list, &target) : NULL;

    if (first)
        result = config_fail(entry, error, "this target is listed twice; the first is on line %u",
                             config_item(entries, (size_t)(first - list->items))->line);
    if (result == 0)
        target_list_add(list, &target);
    explicit_bzero(&target, sizeof(target));
    return result;
}

/* The version is required so that an empty file, as an editor may leave it, disconnects nothing. */
static int check_version(const struct config_node *root, struct error *error)
{
    const struct config_node *node = config_get(root, "version");
    uint32_t version = 0;

    if (!node)
        return config_fail(root, error, "the line \"version: %d\" is missing", FORMAT_VERSION);
    if (config_u32(node, 0, UINT32_MAX, &version, error) < 0)
        return -EINVAL;
    if (version != FORMAT_VERSION)
        return config_fail(node, error, "this reachd reads version %d, not %u", FORMAT_VERSION,
                           version);
    return 0;
}

static int read_root(const struct config_node *root, struct target_list *list, struct error *error)
{
    static const char *const keys[] = {"version", "targets", NULL};
    const struct config_node *entries = config_get(root, "targets");

    if (config_check_map(root, keys, error) < 0 || check_version(root, error) < 0)
        return -EINVAL;
    if (config_length(entries) > TARGETS_FILE_MAX_ENTRIES)
        return config_fail(entries, error, "more than the limit of %d targets",
                           TARGETS_FILE_MAX_ENTRIES);
    for (size_t i = 0; i < config_length(entries); i++) {
        if (add_entry(entries, i, list, error) < 0)
            return -EINVAL;
    }
    return 0;
}

int targets_file_parse(const char *name, const void *bytes, size_t size, struct target_list *list,
                       struct error *error)
{
    struct config *config = NULL;
    int result = config_parse(name, bytes, size, &config, error);

    if (result == 0)
        result = read_root(config_root(config), list, error);
    config_free(config);
    if (result < 0) {
        target_list_clear(list);
        /* Errors quote the text at fault, and one slip can put a secret anywhere. */
        secret_redact(error->message + MIN(strlen(name), strlen(error->message)));
    }
    return result;
}

static bool has_secrets(const struct target_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct tcp_settings *settings = &list->items[i].settings;

        if (settings->host_secret.length || settings->tls_key.secret.length)
            return true;
    }
    return false;
}

/* The bits of the group also stand for any access control list. */
static int check_private(const char *path, const struct stat *status, struct error *error)
{
    if (status->st_mode & (S_IRGRP | S_IWGRP | S_IROTH | S_IWOTH))
        return error_set(error, EINVAL,
                         "%s: it holds secrets, and other users can %s it (mode %03o); run "
                         "`chmod 600` on it",
                         path, status->st_mode & (S_IRGRP | S_IROTH) ? "read" : "change",
                         status->st_mode & ACCESSPERMS);
    if (status->st_uid != 0 && status->st_uid != geteuid())
        return error_set(error, EINVAL,
                         "%s: it holds secrets, and its owner, user %u, can read it; run "
                         "`chown %u` on it",
                         path, status->st_uid, geteuid());
    return 0;
}

static int read_text(const char *path, struct stat *status, char **text, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    int result;

    if (fd < 0)
        return error_set(error, errno, "%s: %m", path);
    if (fstat(fd, status) < 0 || !S_ISREG(status->st_mode))
        result = error_set(error, EINVAL, "%s: not a regular file, which a reload needs", path);
    else
        result = textfile_read_fd(path, fd, TARGETS_FILE_MAX_BYTES, text, error);
    close(fd);
    return result;
}

int targets_file_load(const char *path, struct target_list *list, struct error *error)
{
    struct stat status;
    char *text = NULL;
    int result = read_text(path, &status, &text, error);

    if (!text)
        return result;

    /* A secret in a comment, or after a mistake, is as secret as any other. */
    bool mentions_secret = secret_is_in(text);

    if (mentions_secret)
        secret_forbid_core_dumps();
    result = targets_file_parse(path, text, strlen(text), list, error);
    if (result == 0 && (mentions_secret || has_secrets(list)))
        result = check_private(path, &status, error);
    if (result < 0)
        target_list_clear(list);
    explicit_bzero(text, strlen(text));
    free(text);
    return result;
}

#include "host.h"

#include <errno.h>
#include <libnvme.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

#define HOST_NQN_FILE "/etc/nvme/hostnqn"
#define UUID_NQN_PREFIX "nqn.2014-08.org.nvmexpress:uuid:"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Keeps the machine's ID, which is confidential, from showing in the host's. */
#define APPLICATION_ID SD_ID128_MAKE(5c, 1e, 8a, 07, d3, 62, 4b, 9f, a4, 70, 2e, c9, 16, 8b, f5, 3d)

/* False if it does not fit. */
static bool copy_first_word(char *out, size_t size, const char *text)
{
    text = text ? text : "";
    if (strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
        text += strlen(BYTE_ORDER_MARK);
    text += strspn(text, " \t");

    size_t length = strcspn(text, " \t\r\n");

    snprintf(out, size, "%.*s", length < size ? (int)length : 0, text);
    return length < size;
}

static bool parse_id(const char *text, sd_id128_t *id)
{
    return sd_id128_from_string(text, id) == 0 && !sd_id128_is_null(*id);
}

static bool parse_id_in_nqn(const char *nqn, sd_id128_t *id)
{
    size_t length = strlen(UUID_NQN_PREFIX);

    return nqn && strncmp(nqn, UUID_NQN_PREFIX, length) == 0 && parse_id(nqn + length, id);
}

int tcp_host_derive(struct tcp_host *host, const char *nqn, const char *id,
                    const uint8_t fallback[16], struct error *error)
{
    char id_text[64];
    sd_id128_t value;

    *host = (struct tcp_host){0};
    if (!copy_first_word(host->nqn, sizeof(host->nqn), nqn))
        return error_set(error, EINVAL,
                         "the host's NQN in " HOST_NQN_FILE " is too long: an NQN has at most %d "
                         "bytes",
                         TCP_MAX_NQN_LENGTH);
    copy_first_word(id_text, sizeof(id_text), id);
    if (!parse_id(id_text, &value) && !parse_id_in_nqn(host->nqn, &value))
        memcpy(value.bytes, fallback, sizeof(value.bytes));
    memcpy(host->id, value.bytes, sizeof(host->id));
    if (!host->nqn[0])
        snprintf(host->nqn, sizeof(host->nqn), UUID_NQN_PREFIX SD_ID128_UUID_FORMAT_STR,
                 SD_ID128_FORMAT_VAL(value));
    return 0;
}

/* libnvme makes up a random NQN where the firmware has no UUID; two calls tell the cases apart. */
static bool read_firmware_id(sd_id128_t *id)
{
    char *first = nvmf_hostnqn_generate();
    char *second = nvmf_hostnqn_generate();
    bool found = first && second && strcmp(first, second) == 0 && parse_id_in_nqn(first, id);

    free(first);
    free(second);
    return found;
}

static sd_id128_t id_from_host_name(void)
{
    sd_id128_t id = APPLICATION_ID;
    char name[HOST_NAME_MAX + 1] = "";

    gethostname(name, sizeof(name) - 1);
    for (size_t i = 0; name[i]; i++) {
        uint8_t *byte = &id.bytes[i % sizeof(id.bytes)];

        *byte = (uint8_t)(*byte * 31 + name[i]);
    }
    return id;
}

/* Not through libnvme, which cuts a long NQN short. Empty if there is no file. */
static void read_nqn_line(char *line, int size)
{
    FILE *file = fopen(HOST_NQN_FILE, "re");

    if (!file || !fgets(line, size, file))
        line[0] = '\0';
    if (file)
        fclose(file);
}

int tcp_host_load(struct tcp_host *host, struct error *error)
{
    char nqn[4 * TCP_MAX_NQN_LENGTH];
    sd_id128_t given, fallback;

    memcpy(given.bytes, host->id, sizeof(given.bytes));
    if (host->nqn[0] && !sd_id128_is_null(given))
        return 0;
    if (host->nqn[0])
        snprintf(nqn, sizeof(nqn), "%s", host->nqn);
    else
        read_nqn_line(nqn, sizeof(nqn));
    if (!read_firmware_id(&fallback) &&
        sd_id128_get_machine_app_specific(APPLICATION_ID, &fallback) < 0)
        fallback = id_from_host_name();

    char *id = sd_id128_is_null(given)
                   ? nvmf_hostid_from_file()
                   : xasprintf(SD_ID128_UUID_FORMAT_STR, SD_ID128_FORMAT_VAL(given));
    struct tcp_host derived;
    int result = tcp_host_derive(&derived, nqn, id, fallback.bytes, error);

    free(id);
    if (result == 0)
        *host = derived;
    return result;
}

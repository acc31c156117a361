/* The controller's side of DH-HMAC-CHAP: Authentication Send and Receive, on each queue. */
#include "commands.h"

#include <stdlib.h>
#include <string.h>

#define SECURITY_PROTOCOL 0xe90101 /* the high three bytes of dword 10 */

/* Offsets in the messages. */
#define AT_TRANSACTION 4
#define AT_HASH_LENGTH 6
#define AT_CHOICE                                                                  \
    8 /* a Challenge's hash and group; in later messages, whether a value is valid \
       */
#define AT_DH_LENGTH 10
#define AT_SEQUENCE 12
#define AT_VALUES 16
#define AT_SECURE_CHANNEL 6 /* this and the rest are Negotiate's */
#define AT_PROTOCOL 8
#define AT_HASH_COUNT 10
#define AT_HASHES 12
#define AT_GROUPS 42
#define LIST_SIZE 30
#define NEGOTIATE_SIZE 72
#define FAILURE_SIZE 8

/* A message's first two bytes, as a little-endian field. */
enum message {
    NO_MESSAGE = -1,
    NEGOTIATE = 0x0000,
    CHALLENGE = 0x0101,
    REPLY = 0x0201,
    SUCCESS1 = 0x0301,
    SUCCESS2 = 0x0401,
    FAILURE2 = 0xf000,
    FAILURE1 = 0xf100,
};

enum explanation {
    NO_FAILURE,
    WRONG_SECRET,
    UNUSABLE_PROTOCOL,
    WRONG_CONCATENATION,
    UNUSABLE_HASH,
    UNUSABLE_GROUP,
    WRONG_PAYLOAD,
    WRONG_MESSAGE
};

struct transaction {
    enum message expected; /* from the host, once it has received the answer */
    struct security security;
    struct dhchap_session session;
    struct dhchap_challenge challenge;
    struct dh_key *key;
    uint32_t answer_size; /* 0 while there is nothing to receive */
    uint8_t answer[AT_VALUES + SECRET_MAX_LENGTH + DH_MAX_LENGTH];
};

void transaction_free(struct transaction *transaction)
{
    if (transaction)
        dh_key_free(transaction->key);
    free(transaction);
}

static uint8_t *begin_answer(struct transaction *transaction, enum message message, size_t size,
                             enum message expected)
{
    memset(transaction->answer, 0, sizeof(transaction->answer));
    field_put(transaction->answer, 2, (uint64_t)message);
    field_put(transaction->answer + AT_TRANSACTION, 2, transaction->session.transaction);
    transaction->answer_size = (uint32_t)size;
    transaction->expected = expected;
    return transaction->answer;
}

/* `list` is 0 for the hashes and 1 for the groups. */
static bool is_offered(const uint8_t *negotiate, size_t list, int id)
{
    return memchr(negotiate + (list ? AT_GROUPS : AT_HASHES), id,
                  MIN(negotiate[AT_HASH_COUNT + list], LIST_SIZE)) != NULL;
}

static enum explanation take_negotiate(struct transaction *transaction, const uint8_t *data,
                                       size_t size)
{
    enum hash_id hash = transaction->session.hash;
    enum dh_group group = transaction->security.group;
    size_t length = hash_length(hash), dh_length = dh_group_length(group);

    if (size < NEGOTIATE_SIZE)
        return WRONG_PAYLOAD;
    if (data[AT_SECURE_CHANNEL])
        return WRONG_CONCATENATION;
    if (data[AT_PROTOCOL] != 1 || !transaction->security.host_secret.length)
        return UNUSABLE_PROTOCOL;
    if (!is_offered(data, 0, (int)hash) || !dhchap_challenge_generate(&transaction->challenge))
        return UNUSABLE_HASH;
    if (!is_offered(data, 1, (int)group))
        return UNUSABLE_GROUP;

    uint8_t *answer = begin_answer(transaction, CHALLENGE, AT_VALUES + length + dh_length, REPLY);

    answer[AT_HASH_LENGTH] = (uint8_t)length;
    answer[AT_CHOICE] = (uint8_t)hash;
    answer[AT_CHOICE + 1] = (uint8_t)group;
    field_put(answer + AT_DH_LENGTH, 2, dh_length);
    field_put(answer + AT_SEQUENCE, 4, transaction->challenge.sequence);
    memcpy(answer + AT_VALUES, transaction->challenge.value, length);
    transaction->key = group ? dh_key_generate(group, answer + AT_VALUES + length) : NULL;
    return group && !transaction->key ? UNUSABLE_GROUP : NO_FAILURE;
}

/* Without a controller secret it claims success and proves nothing, as an impostor would. */
static enum explanation put_success(struct transaction *transaction, const uint8_t *reply)
{
    const struct secret *secret = &transaction->security.controller_secret;
    size_t length = hash_length(transaction->session.hash);
    struct dhchap_challenge challenge = {.sequence = (uint32_t)field_get(reply + AT_SEQUENCE, 4)};
    bool is_two_way = reply[AT_CHOICE] & 1;
    uint8_t *answer =
        begin_answer(transaction, SUCCESS1, AT_VALUES + length, is_two_way ? SUCCESS2 : NO_MESSAGE);

    answer[AT_HASH_LENGTH] = (uint8_t)length;
    answer[AT_CHOICE] = is_two_way && secret->length;
    memcpy(challenge.value, reply + AT_VALUES + length, length);
    if (answer[AT_CHOICE] && !dhchap_respond(&transaction->session, DHCHAP_CONTROLLER, secret,
                                             &challenge, answer + AT_VALUES))
        return UNUSABLE_HASH;
    return NO_FAILURE;
}

static enum explanation take_reply(struct transaction *transaction, const uint8_t *data,
                                   size_t size)
{
    struct dhchap_session *session = &transaction->session;
    size_t length = hash_length(session->hash);
    size_t dh_length = dh_group_length(transaction->security.group);

    if (size < AT_VALUES + 2 * length + dh_length || data[AT_HASH_LENGTH] != length ||
        field_get(data + AT_DH_LENGTH, 2) != dh_length)
        return WRONG_PAYLOAD;
    if (dh_length && !dh_key_agree(transaction->key, data + AT_VALUES + 2 * length, dh_length,
                                   session->hash, &session->key))
        return WRONG_PAYLOAD;
    if (!dhchap_verify(session, DHCHAP_HOST, &transaction->security.host_secret,
                       &transaction->challenge, data + AT_VALUES))
        return WRONG_SECRET;
    return put_success(transaction, data);
}

static void begin_transaction(struct connection *connection, uint16_t id)
{
    const struct security *security = &connection->port->behaviour.security;

    transaction_free(connection->transaction);
    connection->transaction = xcalloc(1, sizeof(*connection->transaction));
    *connection->transaction =
        (struct transaction){.expected = NEGOTIATE,
                             .security = *security,
                             .session = {.host_nqn = connection->controller->host_nqn,
                                         .subsystem_nqn = connection->port->subsystem->nqn,
                                         .transaction = id,
                                         .hash = security->hash}};
}

static void admit(struct connection *connection)
{
    connection->needs_authentication = false;
    connection->transaction->expected = NO_MESSAGE;
    connection->port->counters.of[COUNT_AUTHENTICATIONS]++;
}

static enum explanation take_message(struct connection *connection, const uint8_t *data,
                                     size_t size)
{
    enum message message = (enum message)field_get(data, 2);
    uint16_t id = (uint16_t)field_get(data + AT_TRANSACTION, 2);

    if (message == NEGOTIATE || !connection->transaction)
        begin_transaction(connection, id);

    struct transaction *transaction = connection->transaction;

    if (message != transaction->expected || transaction->answer_size)
        return WRONG_MESSAGE;
    if (id != transaction->session.transaction)
        return WRONG_PAYLOAD;
    if (message == NEGOTIATE)
        return take_negotiate(transaction, data, size);
    if (message == REPLY)
        return take_reply(transaction, data, size);
    admit(connection);
    return NO_FAILURE;
}

static int run_send(struct request *request)
{
    struct connection *connection = request->connection;
    int status = request_check_size(request, request->dword[11]);

    if (status != SUCCESS || request->size < FAILURE_SIZE)
        return status ?: INVALID_FIELD;

    enum explanation explanation = take_message(connection, request->data, request->size);

    if (explanation != NO_FAILURE) {
        uint8_t *answer = begin_answer(connection->transaction, FAILURE1, FAILURE_SIZE, NO_MESSAGE);

        answer[FAILURE_SIZE - 2] = 1;
        answer[FAILURE_SIZE - 1] = (uint8_t)explanation;
        connection->port->counters.of[COUNT_HOSTS_REFUSED] +=
            field_get(request->data, 2) != FAILURE2;
    }
    return SUCCESS;
}

static int run_receive(struct request *request)
{
    struct transaction *transaction = request->connection->transaction;
    int status = request_reply(request, request->dword[11]);

    if (status != SUCCESS)
        return status;
    if (!transaction || !transaction->answer_size)
        return SEQUENCE_ERROR;
    if (request->size < transaction->answer_size)
        return INVALID_FIELD;
    if (request->effect.action == ACTION_CORRUPT)
        transaction->answer[AT_VALUES] ^= 1;
    memcpy(request->data, transaction->answer, transaction->answer_size);
    transaction->answer_size = 0;
    if (field_get(transaction->answer, 2) == SUCCESS1 && transaction->expected == NO_MESSAGE)
        admit(request->connection);
    return SUCCESS;
}

int run_authenticate(struct request *request)
{
    if (request->dword[10] >> 8 != SECURITY_PROTOCOL)
        return INVALID_FIELD;
    return request->is_to_controller ? run_send(request) : run_receive(request);
}

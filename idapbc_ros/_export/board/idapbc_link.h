/* Frames to and from the computer: COBS between zeros, around a header, words and a CRC-32.
 * docs/protocol.md of idapbc_ros describes them.
 */
#ifndef IDAPBC_LINK_H
#define IDAPBC_LINK_H

#include <stdbool.h>
#include <stdint.h>

#include "idapbc_rig.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "frames are read in place, which needs a little-endian processor"
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef union {
  uint32_t whole;
  float real;
} idapbc_word;

/* A frame as it lies on the wire, once decoded. The word after the last holds the checksum. */
typedef struct {
  uint8_t kind, session;
  uint16_t count;
  uint32_t stamp;
  idapbc_word words[IDAPBC_MOST_WORDS + 1];
} idapbc_frame;

/* The most bytes that one frame takes on the wire. */
#define IDAPBC_MOST_BYTES (sizeof(idapbc_frame) + sizeof(idapbc_frame) / 254 + 2)

/* Both of these start out as zeros. */
typedef struct {
  idapbc_frame frame;
  uint16_t length;
  /* The first byte of the COBS block that is being read, and how many of its bytes are to come. */
  uint8_t code, left;
} idapbc_reader;

typedef struct {
  uint8_t bytes[2 * IDAPBC_MOST_BYTES];
  uint16_t length;
} idapbc_outbox;

enum { IDAPBC_UNFINISHED = -1, IDAPBC_DAMAGED = -2 };

/* Take in one byte. If it completes a good frame, return that frame's number of words. */
int idapbc_link_read(idapbc_reader *reader, uint8_t byte);

/* Add a frame of so many words, if the outbox has room for it. */
bool idapbc_link_write(idapbc_outbox *outbox, idapbc_frame *frame, int words);

/* Remove the first bytes, which have been sent. */
void idapbc_link_sent(idapbc_outbox *outbox, uint16_t count);

#ifdef __cplusplus
}
#endif

#endif

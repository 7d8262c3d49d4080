#include "idapbc_link.h"

#include <string.h>

enum { HEADER = 8, WORD = 4, LONGEST_BLOCK = 255 };

/* The CRC-32 of Ethernet and zlib. */
static uint32_t checksum(const idapbc_frame *frame, int words)
{
  const uint8_t *const bytes = (const uint8_t *)frame;
  uint32_t crc = 0xFFFFFFFFul;
  for (int i = 0; i < HEADER + WORD * words; i++) {
    crc ^= bytes[i];
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320ul : crc >> 1;
  }
  return ~crc;
}

/* A frame that is too long is counted to one byte past the end, and not stored. */
static void keep(idapbc_reader *reader, uint8_t byte)
{
  if (reader->length < sizeof reader->frame) ((uint8_t *)&reader->frame)[reader->length] = byte;
  if (reader->length <= sizeof reader->frame) reader->length++;
}

static int finish(idapbc_reader *reader)
{
  const int length = reader->length, words = (length - HEADER) / WORD - 1;
  const bool empty = !reader->code, cut_short = reader->left;
  reader->length = reader->code = reader->left = 0;
  if (empty) return IDAPBC_UNFINISHED;
  if (cut_short || length % WORD || words < 0) return IDAPBC_DAMAGED;
  return reader->frame.words[words].whole == checksum(&reader->frame, words) ? words : IDAPBC_DAMAGED;
}

int idapbc_link_read(idapbc_reader *reader, uint8_t byte)
{
  if (!byte) return finish(reader);
  if (reader->left) {
    keep(reader, byte);
    reader->left--;
  } else {
    if (reader->code && reader->code != LONGEST_BLOCK) keep(reader, 0);
    reader->code = byte;
    reader->left = (uint8_t)(byte - 1);
  }
  return IDAPBC_UNFINISHED;
}

bool idapbc_link_write(idapbc_outbox *outbox, idapbc_frame *frame, int words)
{
  const uint8_t *const bytes = (const uint8_t *)frame;
  const int length = HEADER + WORD * (words + 1);
  if (outbox->length + length + length / 254 + 2 > (int)sizeof outbox->bytes) return false;
  frame->words[words].whole = checksum(frame, words);
  /* Each block starts with its own length, and stands for its other bytes and then a zero. */
  uint8_t *block = outbox->bytes + outbox->length, *end = block + 1;
  for (int i = 0; i < length; i++) {
    if (bytes[i]) *end++ = bytes[i];
    if (!bytes[i] || end - block == LONGEST_BLOCK) {
      *block = (uint8_t)(end - block);
      block = end++;
    }
  }
  *block = (uint8_t)(end - block);
  *end++ = 0;
  outbox->length = (uint16_t)(end - outbox->bytes);
  return true;
}

void idapbc_link_sent(idapbc_outbox *outbox, uint16_t count)
{
  outbox->length = (uint16_t)(outbox->length - count);
  memmove(outbox->bytes, outbox->bytes + count, outbox->length);
}

/* The hardware watchdog, which restarts a board whose loop has stopped. A restart lets go of the
 * pins, so wire each drive to be off while its pins float.
 *
 * For another board, define IDAPBC_OWN_WATCHDOG before the first #include, and these two functions.
 */
#ifndef IDAPBC_WATCHDOG_H
#define IDAPBC_WATCHDOG_H

#include <Arduino.h>

#include "idapbc_rig.h"

/* 30 ms, or four periods if that is longer. Some boards cannot be so quick. */
#define IDAPBC_WATCHDOG_MS (IDAPBC_PERIOD > 7500 ? IDAPBC_PERIOD / 250 : 30)

#if defined(IDAPBC_OWN_WATCHDOG)
void idapbc_start_watchdog();
void idapbc_feed_watchdog();

#elif defined(__AVR__)
#include <avr/wdt.h>
inline void idapbc_start_watchdog()
{
  wdt_enable(IDAPBC_WATCHDOG_MS <= 30 ? WDTO_30MS : IDAPBC_WATCHDOG_MS <= 250 ? WDTO_250MS : WDTO_2S);
}
inline void idapbc_feed_watchdog() { wdt_reset(); }

#elif defined(ARDUINO_ARCH_STM32)
#include <IWatchdog.h>
inline void idapbc_start_watchdog() { IWatchdog.begin(1000ul * IDAPBC_WATCHDOG_MS); }
inline void idapbc_feed_watchdog() { IWatchdog.reload(); }

#elif defined(ARDUINO_ARCH_RP2040)
#include <hardware/watchdog.h>
inline void idapbc_start_watchdog() { watchdog_enable(IDAPBC_WATCHDOG_MS, true); }
inline void idapbc_feed_watchdog() { watchdog_update(); }

#elif defined(ARDUINO_ARCH_ESP32)
#include <esp_idf_version.h>
#include <esp_task_wdt.h>
inline void idapbc_start_watchdog()
{
#if ESP_IDF_VERSION_MAJOR >= 5
  const esp_task_wdt_config_t config = {IDAPBC_WATCHDOG_MS, 0, true};
  if (esp_task_wdt_reconfigure(&config) != ESP_OK) esp_task_wdt_init(&config);
#else
  esp_task_wdt_init(1, true); /* One second is its shortest. */
#endif
  esp_task_wdt_add(nullptr);
}
inline void idapbc_feed_watchdog() { esp_task_wdt_reset(); }

#elif defined(__IMXRT1062__) /* Teensy 4. Half a second is its shortest. */
inline void idapbc_start_watchdog()
{
  CCM_CCGR3 |= CCM_CCGR3_WDOG1(CCM_CCGR_ON);
  WDOG1_WMCR = 0;
  WDOG1_WCR = WDOG_WCR_WDE | WDOG_WCR_SRS | WDOG_WCR_WDA | WDOG_WCR_WT(IDAPBC_WATCHDOG_MS / 500);
}
inline void idapbc_feed_watchdog()
{
  WDOG1_WSR = 0x5555;
  WDOG1_WSR = 0xAAAA;
}

#else
#pragma message("idapbc: this board has NO WATCHDOG until you give it one; see idapbc_watchdog.h")
inline void idapbc_start_watchdog() {}
inline void idapbc_feed_watchdog() {}
#endif

#endif

/**
 * The gossipsub topic. Each message is one report, unsigned by libp2p since it signs itself, and named by its SHA-256.
 */
export const REPORTS_TOPIC = '/weft/reports/1'

export const REPORT_LIFETIME_MS = 30 * 86_400_000
/** How far ahead of a peer's clock a report may be dated. */
export const CLOCK_SLACK_MS = 3 * 86_400_000
export const VOTES_TO_BAN = 3

/** One member's live reports name at most this many others, with at most this many reports on each. */
export const MAX_ACCUSED = 8
export const REPORTS_PER_ACCUSED = 4
/** A peer takes this many new reports from one member at once, and then one more every two seconds. */
export const REPORT_BURST = 48
export const REPORT_INTERVAL_MS = 2000

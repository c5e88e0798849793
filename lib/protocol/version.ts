/** The memcached release whose protocol this is. Clients parse it to choose features. */
export const PROTOCOL_VERSION = "1.6.45";

CREATE TABLE `api_keys` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`hash` text NOT NULL,
	`name` text,
	`subject` text NOT NULL,
	`roles` text NOT NULL,
	`revocation_keys` text NOT NULL,
	`granted` integer NOT NULL,
	`created_at` integer NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `api_keys_id_unique` ON `api_keys` (`id`);--> statement-breakpoint
CREATE UNIQUE INDEX `api_keys_hash_unique` ON `api_keys` (`hash`);--> statement-breakpoint
CREATE INDEX `api_keys_subject` ON `api_keys` (`subject`);--> statement-breakpoint
CREATE TABLE `approvals` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`caller` text NOT NULL,
	`subject` text NOT NULL,
	`fingerprint` text NOT NULL,
	`requester` text NOT NULL,
	`revocation_keys` text NOT NULL,
	`granted` integer NOT NULL,
	`role` text NOT NULL,
	`action` text,
	`method` text NOT NULL,
	`site` text NOT NULL,
	`path` text NOT NULL,
	`sealed` text,
	`verdict` text,
	`comment` text,
	`decision` text,
	`decided_by` text,
	`decided_at` integer,
	`created_at` integer NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `approvals_id_unique` ON `approvals` (`id`);--> statement-breakpoint
CREATE INDEX `approvals_expiry` ON `approvals` (`expires_at`);--> statement-breakpoint
CREATE INDEX `approvals_fingerprint` ON `approvals` (`fingerprint`);--> statement-breakpoint
CREATE TABLE `audit` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`at` integer NOT NULL,
	`actor` text NOT NULL,
	`action` text NOT NULL,
	`target` text,
	`details` text NOT NULL,
	`request_id` text
);
--> statement-breakpoint
CREATE INDEX `audit_at` ON `audit` (`at`);--> statement-breakpoint
CREATE INDEX `audit_actor` ON `audit` (`actor`);--> statement-breakpoint
CREATE INDEX `audit_action` ON `audit` (`action`);--> statement-breakpoint
CREATE INDEX `audit_target` ON `audit` (`target`);--> statement-breakpoint
CREATE TABLE `challenges` (
	`id` text PRIMARY KEY NOT NULL,
	`email` text NOT NULL,
	`code` text NOT NULL,
	`attempts` integer DEFAULT 0 NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `challenges_expiry` ON `challenges` (`expires_at`);--> statement-breakpoint
CREATE TABLE `configs` (
	`version` integer PRIMARY KEY NOT NULL,
	`sealed` text NOT NULL,
	`source` text NOT NULL,
	`replicas` text NOT NULL,
	`created_at` integer NOT NULL,
	`created_by` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `console_sessions` (
	`hash` text PRIMARY KEY NOT NULL,
	`token_id` text NOT NULL,
	`key_id` text,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `counters` (
	`name` text NOT NULL,
	`label` text NOT NULL,
	`value` integer NOT NULL,
	PRIMARY KEY(`name`, `label`)
);
--> statement-breakpoint
CREATE TABLE `deliveries` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`webhook_id` text NOT NULL,
	`event` text NOT NULL,
	`payload` text NOT NULL,
	`status` text NOT NULL,
	`attempts` text NOT NULL,
	`next_at` integer NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `deliveries_due` ON `deliveries` (`status`,`next_at`);--> statement-breakpoint
CREATE INDEX `deliveries_webhook` ON `deliveries` (`webhook_id`);--> statement-breakpoint
CREATE INDEX `deliveries_age` ON `deliveries` (`created_at`);--> statement-breakpoint
CREATE TABLE `guards` (
	`failed` integer,
	CONSTRAINT "guard_failed" CHECK(0)
);
--> statement-breakpoint
CREATE TABLE `keys` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`purpose` text NOT NULL,
	`algorithm` text NOT NULL,
	`state` text NOT NULL,
	`public_jwk` text,
	`sealed` text,
	`publish_ms` integer NOT NULL,
	`created_at` integer NOT NULL,
	`published_at` integer,
	`activated_at` integer,
	`ended_at` integer,
	`covers_until` integer DEFAULT 0 NOT NULL,
	`dropped_at` integer
);
--> statement-breakpoint
CREATE UNIQUE INDEX `keys_id_unique` ON `keys` (`id`);--> statement-breakpoint
CREATE UNIQUE INDEX `keys_one_in_use` ON `keys` (`purpose`,`algorithm`,`state`) WHERE state in ('pending', 'active');--> statement-breakpoint
CREATE TABLE `logins` (
	`state` text PRIMARY KEY NOT NULL,
	`browser` text NOT NULL,
	`provider` text NOT NULL,
	`nonce` text NOT NULL,
	`verifier` text,
	`return_to` text NOT NULL,
	`exchanged_by_app` integer NOT NULL,
	`code` text,
	`person` text,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `logins_code_unique` ON `logins` (`code`);--> statement-breakpoint
CREATE INDEX `logins_expiry` ON `logins` (`expires_at`);--> statement-breakpoint
CREATE TABLE `rates` (
	`key` text PRIMARY KEY NOT NULL,
	`count` integer NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `rates_expiry` ON `rates` (`expires_at`);--> statement-breakpoint
CREATE TABLE `revocations` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`stamp` text NOT NULL,
	`key` text NOT NULL,
	`effective_at` integer NOT NULL,
	`issued_through` integer NOT NULL,
	`expires_at` integer NOT NULL,
	`reason` text,
	`created_at` integer NOT NULL,
	`created_by` text NOT NULL,
	`owner` text
);
--> statement-breakpoint
CREATE INDEX `revocations_key` ON `revocations` (`key`);--> statement-breakpoint
CREATE INDEX `revocations_owner` ON `revocations` (`owner`) WHERE owner is not null;--> statement-breakpoint
CREATE TABLE `sessions` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`user_id` text NOT NULL,
	`method` text NOT NULL,
	`provider_session` text,
	`device` text,
	`address` text,
	`roles` text NOT NULL,
	`generation` integer NOT NULL,
	`rotations` text NOT NULL,
	`revocation_keys` text NOT NULL,
	`granted` integer NOT NULL,
	`created_at` integer NOT NULL,
	`refreshed_at` integer,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `sessions_id_unique` ON `sessions` (`id`);--> statement-breakpoint
CREATE INDEX `sessions_user` ON `sessions` (`user_id`);--> statement-breakpoint
CREATE INDEX `sessions_provider` ON `sessions` (`provider_session`) WHERE provider_session is not null;--> statement-breakpoint
CREATE TABLE `settings_mark` (
	`id` integer PRIMARY KEY NOT NULL,
	`seq` integer NOT NULL,
	`stamp` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `tokens` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`type` text NOT NULL,
	`subject` text NOT NULL,
	`name` text,
	`parent_id` text,
	`session_id` text,
	`family` text NOT NULL,
	`owner` text,
	`scopes` text,
	`claims` text NOT NULL,
	`ttl_seconds` integer NOT NULL,
	`revocation_keys` text NOT NULL,
	`granted` integer NOT NULL,
	`created_at` integer NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `tokens_id_unique` ON `tokens` (`id`);--> statement-breakpoint
CREATE INDEX `tokens_subject` ON `tokens` (`subject`);--> statement-breakpoint
CREATE INDEX `tokens_parent` ON `tokens` (`parent_id`);--> statement-breakpoint
CREATE INDEX `tokens_family` ON `tokens` (`family`);--> statement-breakpoint
CREATE INDEX `tokens_owner` ON `tokens` (`owner`);--> statement-breakpoint
CREATE INDEX `tokens_type` ON `tokens` (`type`);--> statement-breakpoint
CREATE TABLE `users` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`issuer` text NOT NULL,
	`external_id` text NOT NULL,
	`email` text,
	`name` text,
	`roles` text NOT NULL,
	`claimed` text NOT NULL,
	`created_at` integer NOT NULL,
	`signed_in_at` integer,
	`disabled_at` integer
);
--> statement-breakpoint
CREATE UNIQUE INDEX `users_id_unique` ON `users` (`id`);--> statement-breakpoint
CREATE UNIQUE INDEX `users_identity` ON `users` (`issuer`,`external_id`);--> statement-breakpoint
CREATE TABLE `webhooks` (
	`seq` integer PRIMARY KEY AUTOINCREMENT NOT NULL,
	`id` text NOT NULL,
	`name` text,
	`url` text NOT NULL,
	`events` text NOT NULL,
	`sealed` text NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `webhooks_id_unique` ON `webhooks` (`id`);
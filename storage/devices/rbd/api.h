// The functions of librbd and librados. They are loaded at first use, so epsfs runs without Ceph.
#pragma once

#include <rbd/librbd.h>

namespace epsfs::rbd {

// Throws ELIBACC if the libraries or that symbol are missing.
void* FindSymbol(const char* name);

// NOLINTBEGIN(bugprone-macro-parentheses)
#define EPSFS_LOADED(name) \
  const decltype(&::name) name = reinterpret_cast<decltype(&::name)>(FindSymbol(#name))
// NOLINTEND(bugprone-macro-parentheses)

struct Api {
  EPSFS_LOADED(rados_create2);
  EPSFS_LOADED(rados_conf_read_file);
  EPSFS_LOADED(rados_conf_parse_env);
  EPSFS_LOADED(rados_conf_get);
  EPSFS_LOADED(rados_conf_set);
  EPSFS_LOADED(rados_connect);
  EPSFS_LOADED(rados_shutdown);
  EPSFS_LOADED(rados_pool_lookup);
  EPSFS_LOADED(rados_ioctx_create);
  EPSFS_LOADED(rados_ioctx_destroy);
  EPSFS_LOADED(rados_blocklist_add);
  EPSFS_LOADED(rados_wait_for_latest_osdmap);

  EPSFS_LOADED(rbd_image_options_create);
  EPSFS_LOADED(rbd_image_options_set_string);
  EPSFS_LOADED(rbd_image_options_set_uint64);
  EPSFS_LOADED(rbd_image_options_destroy);
  EPSFS_LOADED(rbd_create4);
  EPSFS_LOADED(rbd_open);
  EPSFS_LOADED(rbd_open_read_only);
  EPSFS_LOADED(rbd_close);
  EPSFS_LOADED(rbd_get_data_pool_id);
  EPSFS_LOADED(rbd_config_image_list);
  EPSFS_LOADED(rbd_config_image_list_cleanup);
  EPSFS_LOADED(rbd_get_id);
  EPSFS_LOADED(rbd_get_size);
  EPSFS_LOADED(rbd_resize2);
  EPSFS_LOADED(rbd_metadata_get);
  EPSFS_LOADED(rbd_metadata_set);

  EPSFS_LOADED(rbd_is_exclusive_lock_owner);
  EPSFS_LOADED(rbd_list_lockers);
  EPSFS_LOADED(rbd_lock_acquire);
  EPSFS_LOADED(rbd_lock_break);
  EPSFS_LOADED(rbd_lock_get_owners);
  EPSFS_LOADED(rbd_lock_get_owners_cleanup);

  EPSFS_LOADED(rbd_aio_create_completion);
  EPSFS_LOADED(rbd_aio_read);
  EPSFS_LOADED(rbd_aio_write);
  EPSFS_LOADED(rbd_aio_flush);
  EPSFS_LOADED(rbd_aio_discard);
  EPSFS_LOADED(rbd_aio_wait_for_complete);
  EPSFS_LOADED(rbd_aio_get_return_value);
  EPSFS_LOADED(rbd_aio_release);
};

#undef EPSFS_LOADED

const Api& Ceph();

}  // namespace epsfs::rbd
